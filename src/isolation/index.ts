// All that other folders may use. A plan is a pure function of a statement's text and its `Scope`.

export { correctCopyError } from './copy/copy-errors.js';
export { type CopyFilter, createCopyFilter } from './copy/copy-filter.js';
export { STAGING_PREFIX } from './copy/staging.js';
export type { Definition } from './ddl/definition.js';
export {
  DENIED_SEQUENCE_MARKER,
  FOREIGN_ROW_MARKER,
  foreignRowRefusal,
  TAKEN_KEY,
  TAKEN_KEY_MARKER,
} from './foreign-row.js';
export { isAllowed } from './functions/allowed.js';
export { isDeclarable, refuseDeclared, routinesOfDeclared } from './functions/declared-types.js';
export { mayBeNewType, ownTypesCheck } from './functions/new-types.js';
export { chainCondition } from './guards/chain-condition.js';
export { endsInSharedRows, requireHardening } from './guards/hardening.js';
export { seenColumns, unseenColumn } from './guards/seen-columns.js';
export { descendantsOf, isExpanded, parentsOf, ruleFor, sameRule } from './guards/table-rules.js';
export { type TenantColumn, tenantColumn } from './guards/tenant-column.js';
export { type Chain, chainOf, type Step } from './guards/through.js';
export { isHarmlessMember } from './lists/extensions.js';
export { OWN_ROLE_SETTINGS } from './lists/own-role.js';
export { keepsValue } from './meaning/value-settings.js';
export { findRelation } from './names/relations.js';
export { respell } from './names/respell.js';
export { displayName, isSystemSchema } from './names/schemas.js';
export { typeByOid } from './names/types.js';
export { FORGET_LOCK_KEYS, namespaceOf, serverChannel } from './namespaces.js';
export {
  type Answer,
  type Batch,
  type Directives,
  type Effect,
  EXECUTED_STATEMENT,
  isQuery,
  isWork,
  type Operand,
  type Outcome,
  type Plan,
  type Refusal,
  type RefusalReason,
  Secrecy,
  type SessionFact,
  type SettingEffect,
  type Slot,
  stricter,
  type TenantChange,
  type TenantCheck,
} from './plan.js';
export { estimateBytes } from './plan-cache.js';
export { planText } from './plan-text.js';
export { Planner } from './planner.js';
export { ThrownRefusal } from './refused.js';
export { type Fill, originalPosition, render, renderStep } from './render.js';
export { readCondition, settingsReadBy } from './roles/condition.js';
export { refuseForRole } from './roles/fixed-settings.js';
export { grantFor } from './roles/grants.js';
export { rowTenantsScope } from './row-tenants-scope.js';
export {
  isCitusTable,
  lookUpSchema,
  ownRoleOf,
  ownSchemaOf,
  ownsDatabase,
  type Scope,
  serverPath,
  type Tenancy,
  tenantSchema,
  withOwnSchema,
} from './scope.js';
export { foldSettingName, type HeldSetting, isHeldSetting, refuseSetting } from './setting-policy.js';
export { unseenColumns } from './system/unseen-parts.js';
export { spellsId } from './tenant-checks.js';
