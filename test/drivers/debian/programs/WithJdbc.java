import java.sql.*;
import java.util.*;

public class WithJdbc {
  static void say(String step, Object... values) {
    System.out.println(step + ": " + String.join(",", Arrays.stream(values).map(String::valueOf).toList()));
  }

  static Object[] column(ResultSet rows, String name) throws SQLException {
    var values = new ArrayList<String>();
    while (rows.next()) values.add(rows.getString(name));
    return values.toArray();
  }

  static void work(Connection db) throws SQLException {
    var plain = db.createStatement();
    say("join", column(plain.executeQuery("SELECT c.name || '=' || count(o.id) AS line FROM customers c"
        + " LEFT JOIN orders o ON o.customer_id = c.id GROUP BY c.id ORDER BY c.id"), "line"));
    var insert = db.prepareStatement("INSERT INTO customers (name) VALUES (?)", Statement.RETURN_GENERATED_KEYS);
    insert.setString(1, "new");
    insert.executeUpdate();
    say("new id", column(insert.getGeneratedKeys(), "id"));
    say("updated", plain.executeUpdate("UPDATE orders SET total = total + 1"));

    db.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
    db.setAutoCommit(false);
    insert.setString(1, "kept");
    insert.executeUpdate();
    var savepoint = db.setSavepoint();
    insert.setString(1, "undone");
    insert.executeUpdate();
    db.rollback(savepoint);
    db.setAutoCommit(true);

    // From its fifth use, the statement is named and its results are binary.
    var count = db.prepareStatement("SELECT count(*) FROM orders WHERE total > ?");
    var counts = new Object[12];
    for (int least = 0; least < counts.length; least++) {
      count.setInt(1, least);
      counts[least] = column(count.executeQuery(), "count")[0];
    }
    say("prepared", counts);

    insert.setString(1, "spare");
    for (int row = 0; row < 8; row++) insert.addBatch();
    insert.executeBatch();
    db.setAutoCommit(false);
    plain.setFetchSize(3);
    say("cursor", column(plain.executeQuery("SELECT id FROM customers WHERE name = 'spare'"), "id").length);
    say("deleted", plain.executeUpdate("DELETE FROM customers WHERE name = 'spare'"));
    db.setAutoCommit(true);
    introspect(db);
  }

  static void introspect(Connection db) throws SQLException {
    var meta = db.getMetaData();
    var schema = db.getSchema();
    say("tables", column(meta.getTables(null, schema, "%", new String[] {"TABLE"}), "TABLE_NAME"));
    say("columns", column(meta.getColumns(null, schema, "orders", "%"), "COLUMN_NAME"));
    say("primary key", column(meta.getPrimaryKeys(null, schema, "orders"), "COLUMN_NAME"));
    say("references", column(meta.getImportedKeys(null, schema, "orders"), "PKTABLE_NAME"));
    say("all indexes", column(meta.getIndexInfo(null, schema, "orders", false, true), "INDEX_NAME"));
    say("schemas", Arrays.stream(column(meta.getSchemas(), "TABLE_SCHEM"))
        .filter(name -> !List.of("information_schema", "pg_catalog").contains(name)).toArray());
    var result = db.createStatement().executeQuery("SELECT stage, ARRAY[stage] FROM orders");
    say("type", result.getMetaData().getColumnTypeName(1));
    say("source table", result.getMetaData().getTableName(1));
    result.next();
    result.getArray(2).getArray();
    say("connection", db.isValid(5), meta.getMaxTableNameLength(), meta.getDefaultTransactionIsolation(),
        db.getTransactionIsolation(), meta.getSQLKeywords().contains("vacuum"));

    // Database tools and ORMs ask for these too. A refusal throws.
    meta.getCatalogs();
    meta.getTypeInfo();
    meta.getUDTs(null, null, "%", null);
    meta.getFunctions(null, schema, "%");
    meta.getFunctionColumns(null, "pg_catalog", "lower", "%");
    meta.getProcedures(null, schema, "%");
    meta.getProcedureColumns(null, "pg_catalog", "lower", "%");
    meta.getExportedKeys(null, schema, "customers");
    meta.getBestRowIdentifier(null, schema, "orders", DatabaseMetaData.bestRowSession, true);
    meta.getTablePrivileges(null, schema, "%");
    meta.getColumnPrivileges(null, schema, "orders", "%");
    meta.getClientInfoProperties();
    meta.getMaxColumnsInIndex();
    db.setClientInfo("ApplicationName", "shop");
  }

  static void choose(Connection db, List<String> tenants) throws SQLException {
    var choice = db.prepareStatement("SELECT set_config('partywall.tenant', ?, true)");
    var first = db.prepareStatement("SELECT name FROM customers ORDER BY id LIMIT 1");
    db.setAutoCommit(false);
    for (var tenant : tenants) {
      choice.setString(1, tenant);
      choice.execute();
      say("chosen", column(first.executeQuery(), "name"));
      db.commit();
    }
    try {
      first.executeQuery();
    } catch (SQLException error) {
      say("unchosen", error.getSQLState());
    }
  }

  public static void main(String[] args) throws Exception {
    if (args[0].equals("version")) {
      System.out.println(org.postgresql.util.DriverInfo.DRIVER_VERSION);
      return;
    }
    var env = System.getenv();
    var url = "jdbc:postgresql://%s:%s/%s".formatted(env.get("PGHOST"), env.get("PGPORT"), env.get("PGDATABASE"));
    try (var db = DriverManager.getConnection(url, env.get("PGUSER"), env.get("PGPASSWORD"))) {
      if (args[0].equals("work")) work(db);
      else choose(db, List.of(args).subList(1, args.length));
    }
  }
}
