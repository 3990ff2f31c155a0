import { spawn } from 'node:child_process';
import type { Environment } from '../../base/paths.ts';
import { childEnvironment } from '../config/secrets.ts';

/** A browser that does not start is no error, since callers also print the address. */
export function openBrowser(url: string, env: Environment): void {
  const hasDisplay = env.DISPLAY ?? env.WAYLAND_DISPLAY;
  const browser =
    env.BROWSER ?? (process.platform === 'darwin' ? 'open' : hasDisplay && 'xdg-open');
  if (!browser || env.NO_BROWSER) return;
  spawn(browser, [url], { env: childEnvironment(env), stdio: 'ignore', detached: true })
    .on('error', () => {})
    .unref();
}
