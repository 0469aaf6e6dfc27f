import { trackRevisions } from './revision-format.js';

export const LOGINS_VERSION = 4;

// Logins share the tenants' revisions. A trigger keeps them in step, so that no proxy sees one change without the other.
export const INSTALL_LOGINS = `
  CREATE TABLE partywall.logins (
    name text PRIMARY KEY,
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    settings jsonb NOT NULL,
    verifier text NOT NULL,
    former_verifier text,
    former_until timestamptz,
    revision bigint NOT NULL);
  CREATE INDEX ON partywall.logins USING gin (settings jsonb_path_ops);
  ${trackRevisions('logins', 'track_login_revision')};

  -- Without a successor, the logins lose that tenant, and those that had no other go.
  CREATE FUNCTION partywall.pass_logins(tenant text, successor text) RETURNS void
  LANGUAGE plpgsql SET search_path = pg_catalog AS $$
  DECLARE
    bound jsonb := jsonb_build_object('tenant', tenant);
    listed jsonb := jsonb_build_object('tenants', ARRAY[tenant]);
  BEGIN
    DELETE FROM partywall.logins
    WHERE successor IS NULL AND (settings @> bound OR settings @> listed AND listed->'tenants' @> (settings->'tenants'));
    UPDATE partywall.logins SET settings = settings || jsonb_build_object('tenant', successor) WHERE settings @> bound;
    UPDATE partywall.logins SET settings = settings || jsonb_build_object('tenants',
      array_remove(array_replace(ARRAY(SELECT jsonb_array_elements_text(settings->'tenants')), tenant, successor), NULL))
    WHERE settings @> listed;
  END $$;

  CREATE FUNCTION partywall.move_logins() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog AS $$
  BEGIN
    -- A tenant that has left the config file may have left logins under the name.
    IF TG_OP = 'UPDATE' OR NOT NEW.from_config THEN PERFORM partywall.pass_logins(NEW.name, NULL); END IF;
    IF TG_OP <> 'INSERT' THEN PERFORM partywall.pass_logins(OLD.name, NEW.name); END IF;
    RETURN NULL;
  END $$;
  CREATE TRIGGER move_logins AFTER INSERT OR DELETE ON partywall.tenants
    FOR EACH ROW EXECUTE FUNCTION partywall.move_logins();
  CREATE TRIGGER rename_logins AFTER UPDATE OF name ON partywall.tenants
    FOR EACH ROW WHEN (OLD.name <> NEW.name) EXECUTE FUNCTION partywall.move_logins()`;
