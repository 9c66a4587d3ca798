// The terms of a copy. They are folded away, and the fold says what they are.
import type { CopyOptions } from '../client/clips/draft.js';
import { count, formatDuration, SECOND } from '../protocol/units.js';
import { byId, input, part } from './dom.js';

const select = (id: string): HTMLSelectElement => byId(id, HTMLSelectElement);
const chosen = (id: string): number | undefined => Number(select(id).value) || undefined;

/** The first option of each list is what holds if nothing is chosen. */
function showUsual(id: string, value: number, label: string): void {
  const [usual, ...others] = select(id).options;
  if (usual) usual.textContent = label;
  if (chosen(id) === value) select(id).value = '';
  for (const option of others) option.hidden = option.disabled = Number(option.value) === value;
  summarise();
}

function summarise(): void {
  const label = (id: string): string => select(id).selectedOptions[0]?.textContent ?? '';
  const marks = [input('once').checked && 'read once', input('compress').checked && 'compressed'];
  part('terms').textContent = [`lasts ${label('ttl')}`, `keeps ${label('keep')}`, ...marks]
    .filter(Boolean)
    .join(', ');
}

export const showDepth = (depth: number): void => showUsual('keep', depth, count(depth, 'clip'));

export function setUpOptions(ttl: number): void {
  part('options').onchange = summarise;
  showUsual('ttl', ttl / SECOND, formatDuration(ttl));
  showDepth(1);
}

export const chosenOptions = (): CopyOptions => ({
  ttl: chosen('ttl'),
  keep: chosen('keep'),
  once: input('once').checked || undefined,
  compress: input('compress').checked,
});
