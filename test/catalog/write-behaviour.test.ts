import { expect, onTestFinished, test } from 'vitest';
import { takeReading } from '../../src/catalog/read-catalog.js';
import { createDatabase } from '../support/postgres.js';

test('a reading follows check options, rules and INSTEAD OF triggers', async () => {
  const { owner, drop } = await createDatabase(`
    CREATE TABLE pets (id int);
    CREATE VIEW shown AS TABLE pets;
    CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER ordinary AFTER INSERT ON shown EXECUTE FUNCTION skip()`);
  onTestFinished(drop);
  const steps = [
    ['', undefined, false],
    ['ALTER VIEW shown SET (check_option = "LOCAL")', 'local', false],
    ['CREATE OR REPLACE VIEW shown AS TABLE pets WITH CHECK OPTION', 'cascaded', false],
    ['CREATE TRIGGER swap INSTEAD OF INSERT ON shown FOR EACH ROW EXECUTE FUNCTION skip()', 'cascaded', true],
    ['DROP TRIGGER swap ON shown', 'cascaded', false],
    ['CREATE RULE keep AS ON DELETE TO shown DO INSTEAD NOTHING', 'cascaded', true],
  ];
  let reading;
  for (const [change, checkOption, rewritesWrites] of steps) {
    await owner.query(change);
    reading = await takeReading(owner, 'tenant_', reading);
    const view = reading.catalog.schemas.get('public').relations.get('shown');
    expect(view, change).toMatchObject({ checkOption, rewritesWrites });
  }
});
