// `history -extract`: what to look for in a text, and the looking.
import { endsWithin } from '../../io/time-limit.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { patternOf } from '../arguments/pattern.js';

const SECONDS_A_CLIP = 3;
const MAX_MATCHES = 100_000;

const { raw } = String;

/** It stops at quotes, at punctuation outside ASCII, and at a comma before the next URL. An apostrophe may be inside a word. */
const IN_URL = raw`(?![,;]https?://)[!#-&*-;=?-Z^_a-z~]|'(?=\w)|[^\0-\x7f\s\p{P}\p{C}]`;
const bracketed = (inside: string): string => raw`\((?:${inside})*\)|\[(?:${inside})*\]|\{(?:${inside})*\}`;
const URL_START = raw`(?<![a-z\d])[a-z](?:[a-z\d+]|-(?!http)){0,31}://|(?<![\w.@/-])www\.(?=[\p{L}\d])`;
/** A bracket belongs to it only with its partner, and punctuation only before its end. */
const URLS = raw`(?:${URL_START})(?:${IN_URL}|${bracketed(`${IN_URL}|${bracketed(IN_URL)}`)})+(?<![.,;:!?*])`;

const IN_NAME = raw`[\p{Script=Latin}\p{M}\d_%+-]`;
const NAME = raw`(?<!${IN_NAME}[.']?)${IN_NAME}+(?:[.']${IN_NAME}+)*`;
const DOMAIN = raw`(?:[\p{L}\p{M}\d-]{1,63}\.){1,16}(?:xn--[a-z\d-]+|[a-z]{2,63}|(?:(?![a-z])\p{L}){2,63})(?![a-z\d])`;
/** Neither the user of a URL, nor that of `git@host:path`. */
const EMAILS = raw`${NAME}@(?<!://[^\s/]{1,256})(?![\w.-]{1,255}:[\w~/])${DOMAIN}`;

const KNOWN = new Map([
  ['urls', `(?i)${URLS}`],
  ['emails', `(?i)${EMAILS}`],
]);

/** Finds `urls`, `emails` or the matches of a regular expression in one text after another, each only once. */
export class Extractor {
  readonly #pattern: RegExp;
  readonly #seen = new Set<string>();

  constructor(wanted: string) {
    const source = KNOWN.get(wanted) ?? wanted;
    // The Unicode mode refuses needless escapes such as \@, which people are used to.
    const pattern = patternOf(source, 'gmu') ?? patternOf(source, 'gm');
    if (!pattern)
      throw new PkError('usage', '-extract takes urls, emails or a regular expression, and this is none', {
        advice: raw`Write it as in JavaScript, in single quotes: '(?i)order-\d+'`,
      });
    this.#pattern = pattern;
  }

  /** The matches that no earlier text had, in their order. */
  newIn(text: string): string[] {
    const found: string[] = [];
    const isDone = endsWithin(SECONDS_A_CLIP * SECOND, () => {
      for (const [match] of text.matchAll(this.#pattern)) {
        if (match === '' || this.#seen.has(match)) continue;
        if (this.#seen.add(match).size > MAX_MATCHES)
          throw new PkError('limit', `there are over ${MAX_MATCHES} different matches`, {
            advice: 'Narrow them with -search TEXT',
          });
        found.push(match);
      }
    });
    if (!isDone)
      throw new PkError('limit', `the pattern takes more than ${SECONDS_A_CLIP} s on one clip`, {
        advice: 'Simplify it: the usual cause is a repeat within a repeat, as in (a+)+',
      });
    return found;
  }
}
