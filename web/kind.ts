// The badge that a clip gets.
import type { ClipInfo } from '../client/clips/info.js';

export type Kind = 'text' | 'link' | 'JSON' | 'code' | 'image' | 'file' | 'folder';

/** Only these are shown as pictures. None of them can hold a script, as SVG can. */
export const IMAGE_TYPES = ['image/png', 'image/jpeg', 'image/gif', 'image/webp'];

/** The address that a text is, if it is nothing but a web address. */
export function webAddress(text: string): string | undefined {
  const trimmed = text.trim();
  return /^https?:\/\/\S+$/i.test(trimmed) && URL.canParse(trimmed) ? new URL(trimmed).href : undefined;
}

function isJson(text: string): boolean {
  try {
    return /^\s*[[{]/.test(text) && typeof JSON.parse(text) === 'object';
  } catch {
    return false;
  }
}

const CODE =
  /^#!|^ *(?:import|export|def|fn|func|function|class|const|let|var|package|#include|SELECT|sudo|git|npm|ssh) \S|[{};] *$|^ *<[a-z!][^>\n]*>/m;

/** `text` is the whole text, once it has been fetched. */
export function kindOf({ type = '', name, preview, file }: ClipInfo, text = preview): Kind {
  if (file?.archive) return 'folder';
  if (IMAGE_TYPES.includes(type)) return 'image';
  if (name !== undefined || text === undefined) return type || name ? 'file' : 'text';
  if (webAddress(text)) return 'link';
  if (isJson(text)) return 'JSON';
  return CODE.test(text.slice(0, 2000)) ? 'code' : 'text';
}
