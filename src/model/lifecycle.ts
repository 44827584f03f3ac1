// What becomes of stored state when its app, or the whole server, is copied, restored or removed.

/** What a clone, a preview and a restore do with a piece of an app's state. */
export type Lifecycle = {
  /** A restored copy may replace an app. `drop` then removes what that app had, and `skip` leaves it. */
  clone: 'copy' | 'drop' | 'skip';
  /** It happens at each of the preview's pushes. `add` leaves what the preview has been given besides. */
  preview: 'copy' | 'add' | 'drop';
} & (
  | {
      /**
       * - `bring-back`: the saved state takes the place of today's.
       * - `drop`: the app is left with none.
       * - `skip`: today's stays. It is history, or its feature restores it with checks of its own.
       * - `revoke`: it is a credential that may have been revoked since, so it never comes back.
       */
      restore: 'bring-back' | 'drop' | 'skip' | 'revoke';
    }
  | {
      /**
       * - `keep-current`: it grants access or sends data elsewhere, so an app that exists keeps today's.
       * - `keep-if-set`: it closes the app, so today's stays unless there is none.
       */
      restore: 'keep-current' | 'keep-if-set';
      /** What the restore calls it when it says that it was kept. Null says nothing. */
      title: string | null;
    }
);

/** For how an app is built, run and served. */
export const INHERITED = { clone: 'copy', preview: 'copy', restore: 'bring-back' } as const;

/** For what holds a secret, leads to data, or is about the app's own branch. */
export const NOT_FOR_PREVIEWS = { clone: 'copy', preview: 'drop', restore: 'bring-back' } as const;

/** Rows that belong to an app. */
export type AppRows = Lifecycle & {
  table: string;
  /** An SQL condition, for a table whose rows are not all treated alike. */
  where?: string;
  /** The table's foreign key does it, or else the owner of the table. */
  rename: 'follow';
  /** `trash` keeps the rows with the destroyed app, for trash:restore. `keep` leaves them in place. */
  destroy: 'trash' | 'delete' | 'keep';
};

/** A table that is about the whole server. */
export interface ServerRows {
  table: string;
  /**
   * What the restore of a whole server does. `keep-current` is for what describes this machine, and `merge` keeps both.
   * `not-backed-up` is for what names this machine's files and work, and is in no backup.
   */
  serverRestore: 'bring-back' | 'keep-current' | 'merge' | 'not-backed-up';
  /** An SQL condition for the rows that `:app` needs in order to come back from the trash. */
  trashedWithApp?: string;
}

export type Rows = AppRows | ServerRows;

/** For a record of what an app did. Nothing is copied or restored from it. */
export const HISTORY = {
  clone: 'skip',
  preview: 'drop',
  restore: 'skip',
  rename: 'follow',
  destroy: 'delete',
} as const;

/** For rows that go where their app goes: under its new name, and into the trash. */
export const WITH_APP = { rename: 'follow', destroy: 'trash' } as const;

/** For what lets someone in. */
export const CREDENTIAL = { clone: 'skip', preview: 'drop', restore: 'revoke', ...WITH_APP } as const;

/** For what only one app can have. Its feature brings it back, as far as it is still free. */
export const EXCLUSIVE = { clone: 'skip', preview: 'drop', restore: 'skip', ...WITH_APP } as const;
