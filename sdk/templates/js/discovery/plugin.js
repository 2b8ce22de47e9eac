// Says what a directory is.

/** @import { Dir } from "paddock:plugin/fs@0.1.0" */

/**
 * The version control system, or `undefined` if this is no repository of ours. It is called for
 * every directory under the root, so keep it cheap.
 * @type {(directory: Dir, path: string[]) => string | undefined}
 */
export const detect = (directory) => (directory.kindOf(".svn") === "directory" ? "svn" : undefined);

/**
 * Called for repositories of every kind, when their labels are wanted.
 * @type {(repository: Dir) => string[]}
 */
export const labels = (repository) => (repository.kindOf("docs") ? ["documented"] : []);
