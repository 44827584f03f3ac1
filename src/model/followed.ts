import type { Credentials } from './credentials.ts';
import type { ImageReference } from './image-reference.ts';

/**
 * Where an app gets new versions from, other than by push. It is stored as JSON, and holds secrets.
 * One that a limited key named stays `publicOnly`, whoever has it fetched later.
 */
export type FollowedSource = FollowedArtifact | FollowedImage | FollowedBranch;

export interface FollowedImage {
  kind: 'image';
  reference: ImageReference;
  publicOnly?: boolean;
}

export interface FollowedBranch {
  kind: 'git';
  remote: GitRemote;
  ref?: string;
}

export interface GitRemote {
  /** With no credentials in it. */
  url: string;
  credentials?: Credentials;
  publicOnly?: boolean;
}

export interface FollowedArtifact {
  kind: 'artifact';
  /** The jar, or with `maven` the repository. Its query may be a signature. */
  url: string;
  maven?: Coordinates;
  /** Credentials, for the origin of `url` only. */
  headers: Record<string, string>;
  publicOnly?: boolean;
  /** `algorithm:hex`, or the URL of a file that holds one. */
  checksum?: string;
  /** For the jar, as shell words. */
  args?: string;
  /** The last download that went live. */
  seen?: Download;
}

export interface Coordinates {
  group: string;
  artifact: string;
  /** A version, a snapshot, LATEST or RELEASE. */
  version: string;
  classifier?: string;
}

/** What lets a server say that a file has not changed. */
export interface Validators {
  /** Where the redirects ended, without the query, which a signature changes each time. */
  location: string;
  etag?: string;
  lastModified?: string;
  length?: string;
}

export const DIGESTS = ['sha256', 'sha512', 'sha1'] as const;
export type Digest = (typeof DIGESTS)[number];

export interface Download {
  validators: Validators;
  digests: Record<Digest, string>;
  bytes: number;
}

/** A URL as it may be shown or logged. */
export function publicUrl(url: string | URL): string {
  const { origin, pathname } = new URL(url);
  return origin + pathname;
}

export function describeArtifact({ url, maven }: FollowedArtifact): string {
  if (!maven) return publicUrl(url);
  return [maven.group, maven.artifact, maven.version, maven.classifier ?? []].flat().join(':');
}
