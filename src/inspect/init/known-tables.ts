import type { Relation } from '../../catalog/catalog.js';
import { wordsOf } from '../tenants-table.js';

/** Where a migration tool keeps its own records, and columns that tell such a table from an app's namesake. */
const MIGRATION_TABLES: readonly (readonly [tool: string, tables: string, columns: string])[] = [
  ['Rails, Ecto, dbmate or golang-migrate', 'schema_migrations', 'version'],
  ['Rails', 'data_migrations', 'version'],
  ['Rails', 'ar_internal_metadata', 'key value'],
  ['Sequel', 'schema_migrations', 'filename'],
  ['Sequel', 'schema_info', 'version'],
  ['Django', 'django_migrations', 'app name'],
  ['Alembic', 'alembic_version', 'version_num'],
  ['Prisma', '_prisma_migrations', 'migration_name'],
  ['Drizzle', '__drizzle_migrations', 'hash'],
  ['Knex', 'knex_migrations', 'name batch'],
  ['Knex or Kysely', 'knex_migrations_lock kysely_migration_lock', 'is_locked'],
  ['TypeORM or Kysely', 'migrations typeorm_migrations kysely_migration', 'name timestamp'],
  ['TypeORM', 'typeorm_metadata', 'type value'],
  ['Sequelize', 'SequelizeMeta SequelizeData', 'name'],
  ['MikroORM', 'mikro_orm_migrations', 'name'],
  ['node-pg-migrate or db-migrate', 'pgmigrations migrations', 'name run_on'],
  ['AdonisJS', 'adonis_schema', 'name batch'],
  ['AdonisJS', 'adonis_schema_versions', 'version'],
  ['Directus', 'directus_migrations', 'version'],
  ['Laravel', 'migrations', 'migration batch'],
  ['Doctrine', 'doctrine_migration_versions', 'version'],
  ['Phinx', 'phinxlog', 'version'],
  ['Flyway', 'flyway_schema_history schema_version', 'installed_rank'],
  ['Liquibase', 'databasechangelog', 'md5sum'],
  ['Liquibase', 'databasechangeloglock', 'locked'],
  ['Entity Framework', '__EFMigrationsHistory', 'MigrationId'],
  ['goose', 'goose_db_version', 'version_id'],
  ['Atlas', 'atlas_schema_revisions', 'version'],
  ['sql-migrate', 'gorp_migrations', 'applied_at'],
  ['Diesel, SQLx or SeaORM', '__diesel_schema_migrations _sqlx_migrations seaql_migrations', 'version'],
];

export const migrationToolOf = (table: Relation): string | undefined =>
  MIGRATION_TABLES.find(
    ([, tables, columns]) =>
      tables.split(' ').includes(table.name) &&
      columns.split(' ').every((column) => table.columns.some(({ name }) => name === column)),
  )?.[0];

const STANDARD_LIST = /^(iso)?(countr(y|ies)|currenc(y|ies)|(continent|language|locale|timezone)s?)(codes?)?$/;

/** Named for a list that is the same the world over. */
export const isStandardList = ({ name }: Relation): boolean => STANDARD_LIST.test(wordsOf(name).join(''));
