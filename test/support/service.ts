import { expect } from 'vitest';
import { frameMessage, readMessages } from '../../server/frontends/review/framing.ts';
import { awaitData } from './project.ts';

/** Starts the project's review service. `ask` gives the result of a request, or its error. */
export function startService(p, ...flags) {
  const { child, ended } = p.start(['proposals', 'serve', ...flags]);
  const heard = [];
  readMessages(child.stdout, (body) => heard.push(JSON.parse(body)));
  let last = 0;
  const ask = async (method, params?) => {
    const id = ++last;
    child.stdin.write(frameMessage({ id, method, params }));
    const findAnswer = () => heard.find((message) => message.id === id);
    await awaitData(child.stdout, findAnswer);
    expect(findAnswer(), `the answer to ${method}`).toBeDefined();
    const { result, error } = findAnswer();
    return result ?? error;
  };
  const review = async (name, params = {}) =>
    (await ask('reviews', { hunks: true, ...params })).reviews.find((one) => one.name === name);
  const decide = async (name, verdict, fields = {}) => {
    const { path, digest } = await review(name, fields);
    return ask('decide', { ...fields, choices: [{ path, digest, verdict, ...fields }] });
  };
  return { ask, review, decide, heard, child, ended };
}
