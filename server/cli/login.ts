import { createInterface } from 'node:readline';
import { locateProject } from '../../base/project.ts';
import type { Callback } from '../model/chatgpt/callback.ts';
import { signIn, signOut } from '../model/chatgpt/sign-in.ts';
import { locateStore } from '../model/chatgpt/store.ts';
import { openBrowser } from '../net/browser.ts';

const SIGNED_OUT = {
  none: 'You were not signed in.',
  revoked: 'You are signed out.',
  forgotten:
    "You are signed out here, but OpenAI did not confirm it. Disconnect gemini-emacs in ChatGPT's settings.",
};

export async function login(
  _vendor: string,
  { account, browser }: { account?: string; browser: boolean },
): Promise<void> {
  const visit = (url: string, callback: Callback): void => {
    // Emacs opens the address, which it finds on a line of its own.
    console.log(`Continue with ChatGPT:\n\n${url}\n`);
    console.log('If your browser is on another machine, paste the address at which it ends.');
    if (browser) openBrowser(url, process.env);
    createInterface({ input: process.stdin }).on('line', (line) => {
      if (line.trim() && !callback.offer(line.trim()))
        console.log(`That is not this sign-in's address, which begins with ${callback.url}.`);
    });
  };
  const { label, email = label } = await signIn(findStore(), process.env, {
    label: account,
    visit,
  });
  console.log('Your usage and its limits are at https://chatgpt.com/settings/usage.');
  console.log(`Signed in as ${email}. The models openai/NAME now use your ChatGPT plan.`);
}

export async function logout(): Promise<void> {
  console.log(SIGNED_OUT[await signOut(findStore(), process.env)]);
}

function findStore(): string {
  return locateStore(locateProject(process.cwd(), process.env));
}
