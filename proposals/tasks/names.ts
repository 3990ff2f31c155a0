import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { digest } from '../../base/paths.ts';

const NAME_WORDS = 4;
const NAME_CHARS = 30;
const FILLERS = new Set(
  `a an the this that these those it its is are be to of in on at for from with and or so as by into
  please can could would should you we i me my our let s do does`.split(/\s+/),
);

/** A name as it is stored and compared. Any line of text will do. */
export function checkName(given: string): string {
  const name = given.trim().normalize();
  if (name && name.length <= LIMITS.taskNameChars && !/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}]/u.test(name))
    return name;
  throw new Failure(
    `A task's name is one line of at most ${LIMITS.taskNameChars} characters.`,
    'input',
  );
}

/** A name made of the first telling words of a request. */
export function nameRequest(request: string): string {
  const text = request.slice(0, 1000).replaceAll(/@\S*\//g, '');
  const words = (text.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [])
    .filter((word) => !FILLERS.has(word))
    .slice(0, NAME_WORDS);
  while (words.length > 1 && words.join('-').length > NAME_CHARS) words.pop();
  return Array.from(words.join('-')).slice(0, NAME_CHARS).join('') || 'task';
}

/** The name of a task's folder. Only a name that is safe as that on every file system is used. */
export function suggestId(name: string): string {
  return /^[a-z\d][a-z\d_-]{0,59}$/.test(name) ? name : `_${digest(name).slice(0, 16)}`;
}

/** `wanted`, or else the first of `wanted-2`, `wanted-3`, … that is free. */
export function makeUnique(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let number = 2; isTaken(name); number++) name = `${wanted}-${number}`;
  return name;
}
