import type { Node } from '@pgsql/types';
import { kindOf, type NodeOf, type StatementKind } from '../../sql/ast.js';
import { planCopy } from '../copy/plan-copy.js';
import { planAlterTable } from '../ddl/alter-table.js';
import { planComment, planDrop } from '../ddl/named-objects.js';
import { refuseDefinition } from '../ddl/own-names.js';
import { planRename } from '../ddl/rename.js';
import { planCreateExtension, planCreateSchema } from '../ddl/schemas.js';
import { planAlterSequence, planCreateSequence } from '../ddl/sequences.js';
import { intoOf, planCreateIndex, planCreateTable, planCreateTableAs, planSelectInto } from '../ddl/tables.js';
import { planCreateTrigger } from '../ddl/triggers.js';
import { planAlterDomain, planAlterEnum, planCreateComposite, planCreateDomain, planCreateEnum } from '../ddl/types.js';
import { planAnalyze, planLock } from '../ddl/upkeep.js';
import { planCreateView, planRefresh } from '../ddl/views.js';
import { planCall } from '../functions/procedures.js';
import { callsRunOnce } from '../functions/setting-calls.js';
import { planUnderOwnRole } from '../own-role/statements.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { refuseNode } from '../query/walk.js';
import { forbid } from '../refused.js';
import { ownRoleOf } from '../scope.js';
import { visitDelete, visitUpdate } from '../writes/changes.js';
import { visitInsert } from '../writes/insert.js';
import { planMerge } from '../writes/merge.js';
import { planTruncate } from '../writes/truncate.js';
import { planListen, planNotify, planUnlisten } from './channels.js';
import { planClose, planDeclare, planFetch } from './cursors.js';
import { planDiscard } from './discard.js';
import { planExplain } from './explain.js';
import { planDeallocate, planExecute, planPrepare } from './prepared.js';
import { planSet, planSetConstraints, planShow } from './settings.js';
import { planTransaction } from './transactions.js';

/** Makes a statement safe by editing the place's text and adding to its draft, or refuses it. */
type Handler<Statement> = (statement: Statement, place: Place) => Command;

const DIRECTLY = 'Run it over a direct connection to the database.';

const write =
  <Statement>(command: Command, visit: (statement: Statement, place: Place) => unknown): Handler<Statement> =>
  (statement, place) => {
    visit(statement, place);
    return command;
  };

const denied =
  (what: string, detail: string, hint = DIRECTLY) =>
  () =>
    forbid('statement', `permission denied to ${what}`, { detail, hint });

const definition = (_: unknown, { draft }: Place) => refuseDefinition('run this kind of DDL', draft.scope);
const administration = denied('administer the database', 'It would affect every tenant.');

/** What becomes of each kind of statement. The compiler holds it complete. */
const HANDLERS: { readonly [Kind in StatementKind]: Handler<NodeOf<Kind>> } = {
  SelectStmt(select, place) {
    if (intoOf(select)) return planSelectInto(select, place);
    for (const call of callsRunOnce(select)) place.draft.runsOnce.add(call);
    visitSelect(select, place, 'result');
    return 'select';
  },
  InsertStmt: write('insert', visitInsert),
  UpdateStmt: write('update', visitUpdate),
  DeleteStmt: write('delete', visitDelete),
  TransactionStmt: planTransaction,
  VariableSetStmt: planSet,
  VariableShowStmt: planShow,
  ConstraintsSetStmt: planSetConstraints,

  MergeStmt: planMerge,
  CopyStmt: planCopy,
  ExplainStmt: planExplain,
  DiscardStmt: planDiscard,
  DeclareCursorStmt: planDeclare,
  FetchStmt: planFetch,
  ClosePortalStmt: planClose,
  PrepareStmt: planPrepare,
  ExecuteStmt: planExecute,
  DeallocateStmt: planDeallocate,
  ListenStmt: planListen,
  UnlistenStmt: planUnlisten,
  NotifyStmt: planNotify,

  CreateStmt: planCreateTable,
  CreateTableAsStmt: planCreateTableAs,
  AlterTableStmt: planAlterTable,
  RenameStmt: planRename,
  IndexStmt: planCreateIndex,
  DropStmt: planDrop,
  VacuumStmt: planAnalyze,
  ViewStmt: planCreateView,
  RefreshMatViewStmt: planRefresh,
  CreateSeqStmt: planCreateSequence,
  AlterSeqStmt: planAlterSequence,
  CreateEnumStmt: planCreateEnum,
  AlterEnumStmt: planAlterEnum,
  CreateDomainStmt: planCreateDomain,
  AlterDomainStmt: planAlterDomain,
  CompositeTypeStmt: planCreateComposite,
  CreateTrigStmt: planCreateTrigger,
  CreateSchemaStmt: planCreateSchema,
  CreateExtensionStmt: planCreateExtension,
  CommentStmt: planComment,
  LockStmt: planLock,

  DoStmt: denied('run a DO block', 'The proxy cannot see inside it.', 'Send its statements one by one.'),
  CallStmt: planCall,
  TruncateStmt: planTruncate,

  AlterCollationStmt: definition,
  AlterFunctionStmt: definition,
  AlterObjectDependsStmt: definition,
  AlterObjectSchemaStmt: definition,
  AlterOpFamilyStmt: definition,
  AlterOperatorStmt: definition,
  AlterPolicyStmt: definition,
  AlterStatsStmt: definition,
  AlterTSConfigurationStmt: definition,
  AlterTSDictionaryStmt: definition,
  AlterTypeStmt: definition,
  CreateCastStmt: definition,
  CreateConversionStmt: definition,
  CreateForeignTableStmt: definition,
  CreateFunctionStmt: (_, { draft }) => refuseDefinition('create a function', draft.scope),
  CreateOpClassStmt: definition,
  CreateOpFamilyStmt: definition,
  CreatePolicyStmt: definition,
  CreateRangeStmt: definition,
  CreateStatsStmt: definition,
  CreateTransformStmt: definition,
  DefineStmt: definition,
  RuleStmt: definition,

  AlterDatabaseRefreshCollStmt: administration,
  AlterDatabaseSetStmt: administration,
  AlterDatabaseStmt: administration,
  AlterDefaultPrivilegesStmt: administration,
  AlterEventTrigStmt: administration,
  AlterExtensionContentsStmt: administration,
  AlterExtensionStmt: administration,
  AlterFdwStmt: administration,
  AlterForeignServerStmt: administration,
  AlterOwnerStmt: administration,
  AlterPublicationStmt: administration,
  AlterRoleSetStmt: administration,
  AlterRoleStmt: administration,
  AlterSubscriptionStmt: administration,
  AlterSystemStmt: administration,
  AlterTableMoveAllStmt: administration,
  AlterTableSpaceOptionsStmt: administration,
  AlterUserMappingStmt: administration,
  CheckPointStmt: administration,
  ClusterStmt: administration,
  CreateAmStmt: administration,
  CreateEventTrigStmt: administration,
  CreateFdwStmt: administration,
  CreateForeignServerStmt: administration,
  CreatePLangStmt: administration,
  CreatePublicationStmt: administration,
  CreateRoleStmt: administration,
  CreateSubscriptionStmt: administration,
  CreateTableSpaceStmt: administration,
  CreateUserMappingStmt: administration,
  CreatedbStmt: administration,
  DropOwnedStmt: administration,
  DropRoleStmt: administration,
  DropSubscriptionStmt: administration,
  DropTableSpaceStmt: administration,
  DropUserMappingStmt: administration,
  DropdbStmt: administration,
  GrantRoleStmt: administration,
  GrantStmt: administration,
  ImportForeignSchemaStmt: administration,
  LoadStmt: administration,
  ReassignOwnedStmt: administration,
  ReindexStmt: administration,
  SecLabelStmt: administration,
};

export const planStatement = (statement: Node, place: Place): Command =>
  ownRoleOf(place.draft.scope) ? planUnderOwnRole(statement, place, handle) : handle(statement, place);

function handle(statement: Node, place: Place): Command {
  const kind = kindOf(statement);
  if (!kind || !Object.hasOwn(HANDLERS, kind)) refuseNode(kind);
  const handler = HANDLERS[kind as StatementKind] as Handler<unknown>;
  return handler(Object.values(statement)[0], place);
}
