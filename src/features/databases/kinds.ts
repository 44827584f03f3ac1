import type { DatabaseKind } from '../../model/databases.ts';
import type { Definition } from './definition.ts';
import { mariadb } from './mariadb.ts';
import { postgres } from './postgres.ts';
import { redis } from './redis.ts';

export const KINDS: Readonly<Record<DatabaseKind, Definition>> = { postgres, redis, mariadb };
