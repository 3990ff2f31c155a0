import manifest from '../package.json' with { type: 'json' };

export const VERSION: string = manifest.version;

/** The version of the hooks, the messages and `proposals … --json`, for other editors. */
export const PROTOCOL = 1;
