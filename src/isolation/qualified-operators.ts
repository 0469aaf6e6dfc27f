// Operators that the proxy adds are qualified, so that none on the client's search_path can stand in for one.
export const EQUALS = 'OPERATOR(pg_catalog.=)';
export const DIFFERS = 'OPERATOR(pg_catalog.<>)';
export const MATCHES = 'OPERATOR(pg_catalog.~)';
export const CONCAT = 'OPERATOR(pg_catalog.||)';
