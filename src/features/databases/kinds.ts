import type { DatabaseKind } from '../../model/databases.ts';
import type { Definition } from './definition.ts';
import { mongo } from './mongo/definition.ts';
import { mariadb, mysql } from './mysql/definitions.ts';
import { postgres } from './postgres/definition.ts';
import { redis } from './redis/definition.ts';

export const KINDS: Readonly<Record<DatabaseKind, Definition>> = { postgres, redis, mariadb, mysql, mongo };
