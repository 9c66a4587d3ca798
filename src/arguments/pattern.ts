/** JavaScript's syntax, with a leading `(?i)` for any letter case. `undefined` if it is empty or malformed. */
export function patternOf(source: string, moreFlags = ''): RegExp | undefined {
  const [, flags = '', rest = ''] = /^(?:\(\?([ims]{1,3})\))?([^]*)$/.exec(source) ?? [];
  try {
    return rest === '' ? undefined : new RegExp(rest, [...new Set(flags + moreFlags)].join(''));
  } catch {
    return undefined;
  }
}
