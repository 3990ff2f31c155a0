import manifest from '../package.json' with { type: 'json' };

export const VERSION: string = manifest.version;

/** The version of the hooks, the messages and `proposals … --json`, for other editors. */
export const PROTOCOL = 1;

/** The version that adds the calls of `frontends/rpc.ts`. The Emacs package has the same number. */
export const EMACS_PROTOCOL = 2;
