import type { Zip } from '../host/zip.ts';
import type { ImageReference } from '../model/image-reference.ts';
import type { Procfile } from '../model/services.ts';
import type { Traits } from '../model/traits.ts';
import type { Image } from '../runtime/runtime.ts';

/** The pushed files, read-only. Paths are relative, with forward slashes. */
export interface SourceTree {
  /** The names in a directory, or at the top, sorted. A directory's ends in a slash. */
  entries(directory?: string): string[];
  hasFile(path: string): boolean;
  /** Undefined when there is no such file. One over `limit` bytes is refused. */
  read(path: string, limit?: number): Uint8Array | undefined;
  openZip(path: string): Promise<Zip>;
}

/** What a plan depends on besides the files: mostly what builder:set has chosen. Each value has been checked. */
export interface BuildSettings {
  selected?: string | undefined;
  buildDir?: string | undefined;
  procfilePath?: string | undefined;
  appJsonPath?: string | undefined;
  dockerfilePath?: string | undefined;
  /** The Dockerfile's stage to build. */
  target?: string | undefined;
  /** Those of buildpacks:add. */
  buildpacks?: readonly string[];
  /** The config's BUILDPACK_URL. */
  buildpackUrl?: string | undefined;
  stack?: string | undefined;
  projectTomlPath?: string | undefined;
  imageMirror?: string | undefined;
  baseImage?: string | undefined;
  buildImage?: string | undefined;
  jar?: string | undefined;
  javaVersion?: string | undefined;
  siteMode?: string | undefined;
  /** From the Aptfile and app.json. */
  systemPackages?: readonly string[];
  /** The server that a first build of these files turned out to leave. */
  builtServer?: string;
  /** What the app runs now, which a guess must not take away from it. */
  live?: { java: number | undefined; runsWeb: boolean };
}

/** `isAppsChoice` if the app's own files named it, and not an administrator. */
export type ImageReader = (
  reference: ImageReference,
  isAppsChoice: boolean,
) => Promise<Pick<Image, 'env' | 'labels' | 'user'>>;

/** All that a plan may depend on. */
export interface Project {
  /** The app's own directory. */
  tree: SourceTree;
  /** The whole repository, in which that directory is `dir`: empty, or a path that ends in a slash. */
  repository: SourceTree;
  dir: string;
  procfile: Procfile;
  appJsonBuildpacks: readonly string[];
  settings: BuildSettings;
  /** A Cloud Native Buildpacks builder says in its labels how it has to be run. */
  readImage: ImageReader;
}

export interface BuildPlan {
  /** What was detected, to follow "Building ". */
  summary: string;
  /** The directory of the repository that is sent to Docker, written like Project's `dir`. */
  context: string;
  dockerfile: string;
  /** Lines of .dockerignore. */
  ignore: string[];
  /** These win over the Procfile's, so a language can adapt a command. */
  processes: Procfile;
  warnings: string[];
  /** Steps that add development dependencies to the finished image. Left out, tests run in a build stage if there is one. */
  forTests?: string[];
  /** For a tool whose cache goes by file times: what a step has to run before it uses that. */
  freshen?: string;
  /** Only the build can tell a site from a server. It leaves its verdict in the image: see built-output.ts. */
  judgesOutput?: boolean;
  traits?: Traits;
  /** The app's own files have chosen an image for it. */
  namesImages?: boolean;
  /** The image's program that runs a line of shell with the variables that buildpacks have set. */
  launcher?: string;
  /** Files of the finished image that name its processes. The plan's own win over those. */
  results?: {
    directory: string;
    names: string[];
    read(files: ReadonlyMap<string, string>): Promise<BuildResults>;
  };
}

export interface BuildResults {
  processes: Procfile;
  traits?: Traits;
}

/** One way to build an app. The first whose `detect` is true makes the plan. */
export interface Language {
  /** For `builder:set <app> selected`. */
  name: string;
  /** For the message when nothing is detected. */
  looksFor: string;
  /** Root files that select it, so that one in the wrong letter case can be pointed out. */
  markers: readonly string[];
  /** Left out, any of the markers will do. */
  detect?(project: Project): boolean | Promise<boolean>;
  plan(project: Project): BuildPlan | Promise<BuildPlan>;
}
