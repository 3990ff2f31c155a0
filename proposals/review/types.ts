import type { Content, Permissions } from '../../base/disk.ts';
import type { Proposal } from '../spool/types.ts';

/** A proposal as it stands against the user's text now. A rename is one review of two proposals. */
export interface Review {
  kind: 'create' | 'modify' | 'delete' | 'rename';
  path: string;
  proposal: Proposal;
  /** For a rename, the proposal to delete the old file. */
  source?: Proposal;
  /** The user's text, which for a rename is the old file's. */
  current: Content;
  /** What accepting gives, with any conflict marked. */
  merged: Content;
  conflict: boolean;
  charset?: string;
  /** The mode of the user's file. */
  oldMode?: number;
  /** For the old half of a rename, the new path if the user's own file is in the way there. */
  waitsFor?: string;
  /** The path that the spool still has the proposal under, if the user has renamed its file. */
  storedAt?: string;
  /** The reviews that are decided together with it, itself among them. */
  tied?: Review[];
  /** Notes that its texts cannot give: its branch, its ties, a link out of the project. */
  surroundings?: string[];
  /** What accepting sets. */
  permissions: Permissions;
}
