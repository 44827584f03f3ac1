import type { DatabaseKind } from '../../model/databases.ts';
import type { Definition } from './definition.ts';
import { mariadb } from './mariadb.ts';
import { mongo } from './mongo.ts';
import { mysql } from './mysql.ts';
import { postgres } from './postgres.ts';
import { redis } from './redis.ts';

export const KINDS: Readonly<Record<DatabaseKind, Definition>> = { postgres, redis, mariadb, mysql, mongo };
