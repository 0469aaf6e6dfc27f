/** The ways in which a connection can name its tenant, before any statement. */
export const CONNECTION_WAYS = ['user', 'database', 'host', 'setting', 'search_path'] as const;
