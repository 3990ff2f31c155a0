/** The folders in which git, Mercurial, jj and Subversion keep their data. */
export const VCS_FOLDERS = ['.git', '.hg', '.jj', '.svn'];

const VCS_DATA = new RegExp(`/(${VCS_FOLDERS.join('|').replaceAll('.', '[.]')})(?:/|$)`, 'i');

/** The one of those folders that `path` is, or is in. */
export function findVcsFolder(path: string): string | undefined {
  return VCS_DATA.exec(path)?.[1];
}

export function isVcsData(path: string): boolean {
  return VCS_DATA.test(path);
}
