/** SQL for the names of a table's columns with these numbers, in their order. An index's expression gets ''. */
export const columnNames = (table: string, numbers: string): string => `ARRAY(
  SELECT coalesce((SELECT attname::text FROM pg_attribute WHERE attrelid = ${table} AND attnum = listed.number), '')
  FROM unnest(${numbers}) WITH ORDINALITY listed (number, place) ORDER BY listed.place)`;
