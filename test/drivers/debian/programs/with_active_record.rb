require 'active_record'
require 'pg'
require 'stringio'

class Customer < ActiveRecord::Base
  has_many :orders
end

class Order < ActiveRecord::Base
  belongs_to :customer
end

def say(step, values) = puts("#{step}: #{Array(values).join(',')}")

def db = ActiveRecord::Base.connection

def work
  say 'join', Customer.eager_load(:orders).order(:id).limit(9).map { |each| "#{each.name}=#{each.orders.size}" }
  say 'new id', Customer.create!(name: 'new').id
  say 'updated', Order.update_all('total = total + 1')

  Customer.transaction(isolation: :repeatable_read) do
    Customer.create!(name: 'kept').lock!
    Customer.transaction(requires_new: true) do
      Customer.create!(name: 'undone')
      raise ActiveRecord::Rollback
    end
  end

  say 'prepared', (0...12).map { |least| Order.where(total: (least + 1)..).count }
  db.reset!
  Customer.upsert_all([{ name: 'spare' }] * 8)
  say 'cursor', Customer.where(name: 'spare').find_each(batch_size: 3).count
  say 'deleted', Customer.where(name: 'spare').delete_all

  say 'tables', db.tables.uniq.sort
  say 'columns', Order.column_names
  say 'primary key', Order.primary_key
  say 'references', db.foreign_keys('orders').map { |key| key.to_table.delete_prefix('public.') }.uniq
  say 'indexes', db.indexes('orders').map(&:name).uniq
  say 'sequence', db.pk_and_sequence_for('orders').last.identifier
  say 'database', [db.encoding, db.current_database == ENV['PGDATABASE'], db.active?]
  # Rails 6.1 cannot dump a table that has an enum column, so this leaves out orders.
  say 'dumped', ActiveRecord::SchemaDumper.dump(db, StringIO.new).string.scan(/create_table "(\w+)"/).flatten.uniq
end

def choose(tenants)
  tenants.each do |tenant|
    ActiveRecord::Base.transaction do
      db.execute("SET LOCAL partywall.tenant = #{db.quote(tenant)}")
      say 'chosen', Customer.first.name
    end
  end
  Customer.first
rescue ActiveRecord::StatementInvalid => e
  say 'unchosen', e.cause.result.error_field(PG::PG_DIAG_SQLSTATE)
end

ActiveRecord::Base.establish_connection(adapter: 'postgresql', database: ENV['PGDATABASE'])
case ARGV.shift
when 'version' then puts "#{ActiveRecord.version} on pg #{PG::VERSION}"
when 'work' then work
when 'choose' then choose(ARGV)
end
