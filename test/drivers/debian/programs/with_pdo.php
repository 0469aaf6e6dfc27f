<?php

function say(string $step, array $values): void
{
    echo "$step: ", implode(',', $values), "\n";
}

function work(PDO $db): void
{
    say('join', $db->query(
        "SELECT c.name || '=' || count(o.id) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id
        GROUP BY c.id ORDER BY c.id"
    )->fetchAll(PDO::FETCH_COLUMN));

    // Outside a transaction, while other tenants wait to insert on the same server connections.
    $insert = $db->prepare('INSERT INTO customers (name) VALUES (?)');
    $insert->execute(['new']);
    say('new id', [$db->lastInsertId()]);
    say('new id by sequence', [$db->lastInsertId('customers_id_seq')]);
    say('updated', [$db->exec('UPDATE orders SET total = total + 1')]);

    $db->beginTransaction();
    $insert->execute(['kept']);
    $db->exec('SAVEPOINT before');
    $insert->execute(['undone']);
    $db->exec('ROLLBACK TO SAVEPOINT before');
    $db->commit();

    $count = $db->prepare('SELECT count(*) FROM orders WHERE total > :least');
    say('prepared', array_map(fn ($least) => $count->execute([$least]) ? $count->fetchColumn() : '', range(0, 11)));

    $db->pgsqlCopyFromArray('customers', array_fill(0, 8, 'spare'), "\t", '\\\\N', 'name');
    $spares = $db->prepare('SELECT id FROM customers WHERE name = ?', [PDO::ATTR_CURSOR => PDO::CURSOR_SCROLL]);
    $spares->execute(['spare']);
    say('cursor', [count($spares->fetchAll())]);
    $spares = null;
    say('deleted', [$db->exec("DELETE FROM customers WHERE name = 'spare'")]);

    $orders = $db->query('SELECT * FROM orders');
    $columns = array_map($orders->getColumnMeta(...), range(0, $orders->columnCount() - 1));
    say('columns', array_column($columns, 'name'));
    say('type', [end($columns)['native_type']]);
    say('source table', [end($columns)['table']]);
}

function choose(PDO $db, array $tenants): void
{
    $first = $db->prepare('SELECT name FROM customers ORDER BY id LIMIT 1');
    foreach ($tenants as $tenant) {
        $db->beginTransaction();
        $db->prepare("SELECT set_config('partywall.tenant', ?, true)")->execute([$tenant]);
        $first->execute();
        say('chosen', [$first->fetchColumn()]);
        $db->commit();
    }
    try {
        $first->execute();
    } catch (PDOException $error) {
        say('unchosen', [$error->getCode()]);
    }
}

match ($argv[1]) {
    'version' => print((new ReflectionExtension('pdo_pgsql'))->getVersion()),
    'work' => work(new PDO('pgsql:')),
    'choose' => choose(new PDO('pgsql:'), array_slice($argv, 2)),
};
