/** A language that an administrator added with builders:add. */
export interface AddedBuilder {
  name: string;
  /** The image as it was named then. */
  reference: string;
  /** Berth's own tag for that image, which stays when the name moves on. */
  image: string;
  markers: string[];
  template: string;
  /** Empty if it has none. */
  procfile: string;
}

/** Dokku's builders that detect the language, which is what Berth does when none is selected. */
export const DETECTING_BUILDERS = ['auto', 'nixpacks', 'railpack'];
