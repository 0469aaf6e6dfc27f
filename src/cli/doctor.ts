import { loadConfig } from '../config/load-config.js';
import { diagnose } from '../inspect/doctor/diagnose.js';
import { SEVERITIES } from '../inspect/doctor/examine.js';
import { report, scriptText } from '../inspect/doctor/report.js';
import { fixScript, type Script } from '../inspect/doctor/script.js';
import { counted } from '../inspect/wording.js';
import { printJson } from './output.js';

interface DoctorOptions {
  readonly timeout: number;
  readonly json?: boolean;
  /** True for all kinds. */
  readonly detail?: true | string;
  /** True for the only database. */
  readonly sql?: true | string;
}

export async function doctor(file: string, { json = false, timeout, detail, sql }: DoctorOptions): Promise<void> {
  if (sql !== undefined) return printScript(file, sql, timeout);
  const config = loadConfig(file);
  const findings = await diagnose(config, timeout * 1000);
  if (findings.some(({ severity }) => severity !== 'note')) process.exitCode = 1;
  if (json) return printJson(findings);

  const shown = findings.filter(({ check }) => typeof detail !== 'string' || check === detail);
  const lines = report(shown, { inFull: detail !== undefined, withDatabase: config.databases.size > 1 });
  if (typeof detail === 'string' && shown.length === 0) lines.push(`No finding is of the kind "${detail}".`);
  const totals = SEVERITIES.map((level) =>
    counted(findings.filter(({ severity }) => severity === level).length, level),
  );
  lines.push(`${totals.join(', ')} in ${counted(config.databases.size, 'database')}.`);
  if (detail === undefined && findings.length > 0) {
    lines.push('--detail [KIND] prints each finding in full, and --sql the fixes to keys and columns as one script.');
  }
  console.log(lines.join('\n'));
}

async function printScript(file: string, chosen: true | string, timeout: number): Promise<void> {
  const config = loadConfig(file);
  const names = [...config.databases.keys()];
  const name = chosen === true && names.length === 1 ? names[0] : names.find((other) => other === chosen);
  if (name === undefined) throw new Error(`a script is for one database: give --sql one of ${names.join(', ')}`);
  let script: Script | undefined;
  const findings = await diagnose(config, timeout * 1000, async (database, examination, found) => {
    if (database === name) script = await fixScript(examination, found);
  });
  if (!script) throw new Error(`database ${name}: ${findings.find(({ database }) => database === name)?.problem}`);
  console.log(scriptText(script).join('\n'));
}
