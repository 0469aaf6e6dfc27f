import { spawn } from 'node:child_process';

/** The command that opens a link on this machine's desktop, if it has one that the user sits at. */
export function opener(platform: string, env: NodeJS.ProcessEnv): readonly [string, ...string[]] | undefined {
  if (env.CI || env.SSH_CONNECTION || env.BROWSER === 'none') return undefined;
  if (platform === 'darwin') return ['open'];
  if (platform === 'win32') return ['rundll32', 'url.dll,FileProtocolHandler'];
  return env.DISPLAY || env.WAYLAND_DISPLAY ? ['xdg-open'] : undefined;
}

/** A failure is no news, since the link is printed too. */
export function openInBrowser(url: string): void {
  const [command, ...args] = opener(process.platform, process.env) ?? [];
  if (!command || !process.stdout.isTTY) return;
  spawn(command, [...args, url], { detached: true, stdio: 'ignore' })
    .on('error', () => {})
    .unref();
}
