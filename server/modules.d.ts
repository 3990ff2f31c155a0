declare module 'sexpr-plus' {
  export type SexpNode =
    { type: 'list'; content: SexpNode[] } | { type: 'atom' | 'string'; content: string };
  export function parse(source: string): SexpNode[];
}
