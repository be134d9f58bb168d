import { drizzle } from './drizzle.js';
import { kysely } from './kysely.js';
import { mikroOrm } from './mikro-orm.js';
import { plainPg } from './pg.js';
import { extendedPrisma, prisma } from './prisma.js';
import { oldTypeOrm, typeOrm, typeOrmRunner } from './typeorm.js';

export const ORMS = [
  typeOrm,
  oldTypeOrm,
  typeOrmRunner,
  prisma,
  extendedPrisma,
  drizzle,
  kysely,
  plainPg,
  mikroOrm,
];
