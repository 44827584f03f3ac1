const PATH = 'ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
const ENTRYPOINT = 'ENTRYPOINT ["docker-entrypoint.sh"]';

const postgres = (version) => [
  `${PATH}:/usr/lib/postgresql/${version}/bin`,
  'ENV LANG=C.UTF-8 PGDATA=/var/lib/postgresql/data',
  'VOLUME /var/lib/postgresql/data',
  ENTRYPOINT,
  'STOPSIGNAL SIGINT',
  'EXPOSE 5432',
  'CMD ["postgres"]',
];

export const DATABASE_STAND_INS = {
  'postgres:14': ['postgres-14', postgres(14)],
  'postgres:17': ['postgres', postgres(17)],
  'postgres:18': ['postgres-18', postgres(18)],
  'redis:8': ['redis', [PATH, 'WORKDIR /data', ENTRYPOINT, 'EXPOSE 6379', 'CMD ["redis-server"]']],
  'mysql:9': ['mysql', [PATH, 'VOLUME /var/lib/mysql', ENTRYPOINT, 'EXPOSE 3306', 'CMD ["mysqld"]']],
  'mongo:8.0': [
    'mongo',
    [
      PATH,
      'ENV HOME=/data/db GLIBC_TUNABLES=glibc.pthread.rseq=0',
      'VOLUME /data/db /data/configdb',
      ENTRYPOINT,
      'EXPOSE 27017',
      'CMD ["mongod"]',
    ],
  ],
  'mariadb:11.8': [
    'mariadb',
    [PATH, 'ENV LANG=C.UTF-8', 'VOLUME /var/lib/mysql', ENTRYPOINT, 'EXPOSE 3306', 'CMD ["mariadbd"]'],
  ],
};
