// Finds a link in a text that people, mail programs and scanners have handled. It only reads: nothing is contacted.

/** A link's parts, as they are written. The secret may be missing or damaged. */
export interface FoundLink {
  /** From the scheme to the slash before the id. */
  base: string;
  id: string;
  secret: string;
}

export const SECRET_LETTERS = 53;
const MAX_DECODINGS = 3;

/** The base holds no second scheme, so a link that is inside another address is never taken for a path of that one. */
const LINK =
  /(?<base>(?:https?|pk):\/\/[^\s/?#@\\<>"]+(?<!:)\/(?:(?!(?:https?|pk)(?::|%3a|%25))[^\s?#<>"])*?)(?<=\/)(?<id>[a-z2-7]{26})(?![a-z\d])(?:\/?(?:[?&][^\s#]*)?#(?<secret>[a-z\d]*))?/gi;

const percentDecoded = (text: string): string =>
  text.replace(/(?:%[\da-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run);
    } catch {
      return run;
    }
  });

/** Proofpoint's scanner has two escapes of its own. Version 3 puts a star in the place of the #. */
function withoutProofpoint(text: string): string {
  const escaped = /urldefense\.[a-z.]+\/v2\/url\?u=([\w.-]+)/.exec(text)?.[1];
  if (escaped) return percentDecoded(escaped.replaceAll('-', '%').replaceAll('_', '/'));
  return text.replace(/\S*\/v3\/__(\S+\/[a-z2-7]{26})\*([a-z2-7]+)__;\S*/gi, '$1#$2');
}

/** Joins lines, also where mail has quoted them with > or broken them with =. */
const unwrapped = (text: string): string => text.replace(/=?\r?\n[\s>|]*|\s/g, '');

function linksIn(text: string): FoundLink[] {
  const plain = text
    .normalize('NFKC')
    .replace(/\p{Cf}/gu, '')
    .replace(/(\/[a-z2-7]{26}\/?)%23/gi, '$1#');
  return [...plain.matchAll(LINK)].map(({ groups: { base = '', id = '', secret = '' } = {} }) => ({
    base,
    id,
    secret,
  }));
}

const isWhole = ({ secret }: FoundLink): boolean => secret.length === SECRET_LETTERS;

/** Every different whole link in `text`, or else what is left of one. */
export function findLinks(text: string): FoundLink[] {
  const readings = [withoutProofpoint(text)];
  for (let count = 0; count < MAX_DECODINGS; count++) readings.push(percentDecoded(readings[count] ?? ''));
  const asWritten = readings.map(linksIn);
  // Joining lines also joins the words after a link to its secret.
  const joined = readings.map((reading) =>
    linksIn(unwrapped(reading)).map((link) => ({ ...link, secret: link.secret.slice(0, SECRET_LETTERS) })),
  );
  const isOverlong = asWritten.flat().some(({ secret }) => secret.length > SECRET_LETTERS);
  const whole = [...asWritten, ...(isOverlong ? [] : joined)]
    .map((links) => links.filter(isWhole))
    .find((links) => links.length > 0);
  if (!whole) return [...asWritten, ...joined].flat().slice(0, 1);
  return [...new Map(whole.map((link) => [JSON.stringify(link).toLowerCase(), link])).values()];
}
