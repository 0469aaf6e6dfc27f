import { loadConfig } from '../config/load-config.js';
import { diagnose, type PlacedFinding } from '../inspect/doctor/diagnose.js';
import { SEVERITIES } from '../inspect/doctor/examine.js';
import { counted, printable, printableLines } from '../inspect/wording.js';

export async function doctor(file: string, { json = false, timeout }: { json?: boolean; timeout: number }) {
  const config = loadConfig(file);
  const findings = await diagnose(config, timeout * 1000);
  if (findings.some(({ severity }) => severity !== 'note')) process.exitCode = 1;
  if (json) return console.log(JSON.stringify(findings, null, 2));

  for (const finding of findings) console.log(describe(finding, config.databases.size > 1).join('\n'));
  const totals = SEVERITIES.map((level) =>
    counted(findings.filter(({ severity }) => severity === level).length, level),
  );
  console.log(`${totals.join(', ')} in ${counted(config.databases.size, 'database')}.`);
}

function describe({ database, severity, subject, problem, fix }: PlacedFinding, withDatabase: boolean): string[] {
  const place = withDatabase && database !== null ? ` (in ${database})` : '';
  const code = [fix.sql, fix.config].flatMap((text) => (text === undefined ? [] : printableLines(text)));
  return [
    ...[`${severity}: ${subject}${place}`, `  ${problem}`, `  Fix: ${fix.advice}`].map(printable),
    ...code.map((line) => `    ${line}`),
    '',
  ];
}
