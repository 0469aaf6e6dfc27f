import type { Answer } from '../../isolation/index.js';
import type { Target } from '../../routing/targets.js';
import type { Bind } from '../../wire/bind.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { CopySink, Link } from '../link/link.js';
import type { SlotValues } from '../statement/parameters.js';
import type { ClientStatement, Portal } from '../statement/prepared.js';
import type { OneShot, Script } from '../statement/requests.js';
import type { Run } from '../statement/run.js';
import type { Wait } from '../statement/wait.js';

/** What is to be done about one message of the client's. */
export type Decision =
  | Wait
  | ({ readonly kind: 'answer' } & LocalAnswer)
  | ({ readonly kind: 'send' } & Sending)
  | { readonly kind: 'refuse'; readonly error: SqlError }
  /** The message needs whatever the server holds for the client. With a link, it is decided again. */
  | { readonly kind: 'borrow'; readonly target: Target }
  | { readonly kind: 'ignore' }
  | { readonly kind: 'terminate' };

/** The proxy answers, and no server hears of the message. */
export type LocalAnswer =
  | { readonly to: 'query'; readonly run: Run; readonly answer: Answer }
  | { readonly to: 'one-shot'; readonly shot: OneShot; readonly answer: Answer }
  | { readonly to: 'parse'; readonly statement: ClientStatement; readonly run: Run }
  | { readonly to: 'bind'; readonly portal: Portal }
  | { readonly to: 'describe'; readonly answer: Answer; readonly bind: Bind }
  | { readonly to: 'execute'; readonly portal: Portal; readonly answer: Answer }
  | { readonly to: 'close'; readonly isPortal: boolean; readonly name: string }
  | { readonly to: 'sync' };

/** It goes to a server: on the link that it names, or else on one that is opened for its run. */
export type Sending =
  /** The link is opened for `first`, on the database of `target`. */
  | { readonly what: 'query'; readonly script: Script; readonly target: Target; readonly first: Run }
  | { readonly what: 'one-shot'; readonly shot: OneShot }
  | { readonly what: 'parse'; readonly statement: ClientStatement; readonly run: Run }
  | {
      readonly what: 'bind';
      readonly statement: ClientStatement;
      readonly run: Run;
      readonly bind: Bind;
      readonly slots: SlotValues;
    }
  | { readonly what: 'describe-statement'; readonly statement: ClientStatement; readonly run: Run }
  | { readonly what: 'describe-portal'; readonly link: Link; readonly name: string; readonly run: Run | undefined }
  | {
      readonly what: 'execute';
      readonly link: Link;
      readonly name: string;
      readonly maxRows: number;
      readonly run: Run | undefined;
      /** Present for a portal's first Execute. */
      readonly starts: Portal | undefined;
      /** It may go on with a query that an earlier statement started. */
      readonly resumes: boolean;
    }
  | { readonly what: 'close-portal'; readonly link: Link; readonly name: string }
  | { readonly what: 'sync'; readonly link: Link }
  | { readonly what: 'copy'; readonly copy: CopySink };
