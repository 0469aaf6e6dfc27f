import type { Answer } from '../../isolation/index.js';
import { writeCommandComplete } from '../../wire/backend-messages.js';
import type { Bind } from '../../wire/bind.js';
import { Backend } from '../../wire/message-types.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';

// While a client has no server, BEGIN and the choice of a tenant are answered here. That saves their round trips, and
// lets a transaction choose a tenant on any database after it has begun.

const TEXT_TYPE = 25;

/** The answer, unless Postgres would have more to say in this state: a warning, an error, or a value only it knows. */
export function localAnswer(
  { lease, state: { status } }: Session,
  { plan: { answer }, changes }: Run,
): Answer | undefined {
  if (!answer || lease.link || lease.pinned) return undefined;
  const fits = changes.every((change) => {
    if (change.kind === 'begin') return status === 'I';
    if (change.kind !== 'set') return status !== 'I';
    return answer.columns.length > 0
      ? status !== 'E' && typeof change.written === 'string'
      : status === 'T' || (status === 'I' && !change.local);
  });
  return fits ? answer : undefined;
}

/** As the reply to a Describe of the portal that `bind` made, or without it, to a Query. */
export function describeAnswer({ client: { out, encoding } }: Session, { columns }: Answer, bind?: Bind): void {
  if (columns.length === 0) {
    if (bind) out.begin(Backend.NoData).end();
    return;
  }
  out.begin(Backend.RowDescription).int16(columns.length);
  for (let index = 0; index < columns.length; index += 1) {
    out
      .string(columns[index] as string, encoding)
      .int32(0)
      .int16(0)
      .int32(TEXT_TYPE)
      .int16(-1)
      .int32(-1);
    out.int16(bind?.resultFormat(index) ?? 0);
  }
  out.end();
}

export function giveAnswer(session: Session, run: Run, { columns, tag }: Answer): void {
  const { client, state } = session;
  if (columns.length > 0) {
    client.out.begin(Backend.DataRow).int16(columns.length);
    for (const change of run.changes)
      client.out.value((change.kind === 'set' && change.written) || '', client.encoding);
    client.out.end();
  }
  writeCommandComplete(client.out, state.status === 'E' ? 'ROLLBACK' : tag);
  run.target.meter.statement(0);
  for (const change of run.changes) {
    if (change.kind === 'begin') session.lease.deferBegin(change.hasOptions ? run.text() : 'BEGIN');
    session.apply(change);
  }
}
