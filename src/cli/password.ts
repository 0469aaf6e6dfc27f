import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { createVerifier } from '../wire/scram-keys.js';

/** The password is never an argument, where `ps` and the shell's history would show it. */
export async function password(): Promise<void> {
  const plain = process.stdin.isTTY ? await askTwice() : (await text(process.stdin)).replace(/\r?\n$/, '');
  if (plain === '') throw new Error('no password was given: type it at the prompt, or pipe it in');
  if (/[\r\n\0]/.test(plain)) throw new Error('the password must be one line of UTF-8 text');
  console.log(await createVerifier(plain));
}

async function askTwice(): Promise<string> {
  // With no output stream, nothing that is typed is echoed.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const { value = '' } = await lines.next();
    process.stderr.write('\n');
    return value;
  };
  try {
    const first = await ask('Password: ');
    if (first !== '' && first !== (await ask('Again: '))) throw new Error('the two passwords differ');
    return first;
  } finally {
    terminal.close();
  }
}
