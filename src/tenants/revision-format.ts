/**
 * SQL that stamps each change to a table of the registry with the next revision, and records the names that leave it.
 * Each writer locks the one row of `registry` until it commits, so revisions become visible in order.
 */
export const trackRevisions = (table: 'tenants' | 'logins', routine: string): string => `
  CREATE INDEX ON partywall.${table} (revision);

  CREATE TABLE partywall.removed_${table} (name text PRIMARY KEY, revision bigint NOT NULL);
  CREATE INDEX ON partywall.removed_${table} (revision);

  CREATE FUNCTION partywall.${routine}() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog AS $$
  BEGIN
    IF TG_LEVEL = 'STATEMENT' THEN
      UPDATE partywall.registry
      SET revision = revision + 1, epoch = CASE TG_OP WHEN 'TRUNCATE' THEN gen_random_uuid() ELSE epoch END;
      RETURN NULL;
    END IF;
    IF TG_OP = 'DELETE' OR OLD.name <> NEW.name THEN
      INSERT INTO partywall.removed_${table} SELECT OLD.name, revision FROM partywall.registry
      ON CONFLICT (name) DO UPDATE SET revision = excluded.revision;
    END IF;
    IF TG_OP = 'DELETE' THEN RETURN OLD; END IF;
    NEW.revision := (SELECT revision FROM partywall.registry);
    RETURN NEW;
  END $$;
  CREATE TRIGGER next_revision BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON partywall.${table}
    EXECUTE FUNCTION partywall.${routine}();
  CREATE TRIGGER stamp_revision BEFORE INSERT OR UPDATE OR DELETE ON partywall.${table}
    FOR EACH ROW EXECUTE FUNCTION partywall.${routine}()`;
