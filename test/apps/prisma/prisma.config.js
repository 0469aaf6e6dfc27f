import { PrismaPg } from '@prisma/adapter-pg';

// With an adapter, the schema engine is the WebAssembly one in the package, and nothing is downloaded.
export default {
  experimental: { adapter: true },
  engine: 'js',
  adapter: async () => new PrismaPg({ connectionString: process.env.DATABASE_URL }),
};
