// Sizes and durations as messages show them.
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const SIZE_UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZE_UNITS.length);
  const unit = SIZE_UNITS[power - 1];
  return unit ? `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}` : `${Math.round(bytes)} B`;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds >= 2 * DAY) return `${Math.floor(milliseconds / DAY)} days`;
  if (milliseconds >= 2 * HOUR) return `${Math.floor(milliseconds / HOUR)} h`;
  if (milliseconds >= 2 * MINUTE) return `${Math.floor(milliseconds / MINUTE)} min`;
  return `${Number((milliseconds / SECOND).toFixed(milliseconds < SECOND ? 1 : 0))} s`;
}

export function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}

/** The last moment that a `Date` can show. */
export const LAST_TIME = 8.64e15;
