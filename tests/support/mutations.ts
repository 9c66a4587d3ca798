// Valid inputs with a little wrong in them, which get past a parser's first checks.
import fc from 'fast-check';
import { expect } from 'vitest';
import { PkError } from '../../protocol/errors.js';

const place = fc.noBias(fc.nat());
const oneTo = (most, edit) => fc.array(edit, { minLength: 1, maxLength: most });

const splice = fc.tuple(
  place,
  fc.nat(8),
  fc.oneof(
    fc.uint8Array({ maxLength: 8 }),
    fc
      .constantFrom('\0', '\xff\xff\xff\xff', '\x80', '7', '77777777777', ' ', '\n', '/', '-1', '1e99')
      .map((each) => Buffer.from(each, 'latin1')),
  ),
  fc.constantFrom('over', 'over', 'over', 'over', 'into', 'cut'),
);

/** `bytes`, overwritten, spliced or cut in up to three places. */
export const mutatedBytes = (bytes) =>
  oneTo(3, splice).map((edits) =>
    edits.reduce((whole, [where, removed, added, how]) => {
      const at = where % (whole.length + 1);
      const rest = { over: at + added.length, into: at + removed, cut: whole.length }[how];
      return Buffer.concat([whole.subarray(0, at), added, whole.subarray(rest)]);
    }, Buffer.from(bytes)),
  );

const ODD = [undefined, null, true, 0, 1, 2, -1, 1.5, 2 ** 32, 8.64e15 + 1, 2 ** 53 - 1, 1e308];
const replacement = fc.oneof(
  fc
    .constantFrom(...ODD, '', 'zz', '00', '00'.repeat(32), 'ff'.repeat(32), [], {}, [null])
    .map((value) => () => structuredClone(value)),
  fc.jsonValue({ maxDepth: 1 }).map((value) => () => structuredClone(value)),
  fc.constantFrom(
    (old) => (typeof old === 'number' ? old + 1 : old?.slice?.(1)),
    (old) => (typeof old === 'number' ? old - 1 : old?.slice?.(2)),
    (old) => old?.concat?.(old),
  ),
);

const slotsOf = (holder) =>
  Object.entries(holder ?? {}).flatMap(([name, value]) => [
    [holder, name],
    ...(typeof value === 'object' ? slotsOf(value) : []),
  ]);

/** The JSON value `valid`, with up to two of its parts, at any depth, replaced or left out. */
export const mutatedJson = (valid) =>
  oneTo(2, fc.tuple(place, replacement)).map((edits) => {
    const root = { value: structuredClone(valid) };
    for (const [where, replace] of edits) {
      const slots = slotsOf(root);
      const [holder, name] = slots[where % slots.length];
      holder[name] = replace(holder[name]);
    }
    return JSON.parse(JSON.stringify(root.value ?? null));
  });

/** What `work` gives, or `undefined` if it fails with a typed error. */
export async function unlessRefused(work) {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof PkError)) throw error;
    expect(error.message).not.toMatch(/Cannot read prop|is not a function|is not iterable/);
    return undefined;
  }
}
