// Everything that reaches the document goes through here, and only ever as text.
import { describe, hasCode } from '../protocol/errors.js';

type Child = Node | string | false | undefined;

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<Omit<HTMLElementTagNameMap[Tag], 'innerHTML' | 'outerHTML'>> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

export function byId<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no ${id}`);
  return found;
}

export const part = (id: string): HTMLElement => byId(id, HTMLElement);
export const input = (id: string): HTMLInputElement => byId(id, HTMLInputElement);

export function sentence(error: unknown): string {
  const text = describe(error).replace(/^./, (letter) => letter.toUpperCase());
  return /[.?]$/.test(text) ? text : `${text}.`;
}

let toastTimer: ReturnType<typeof setTimeout> | undefined;

/** Shown for a moment, and read out by a screen reader. */
export function announce(text: string): void {
  part('toast').textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => part('toast').replaceChildren(), 2500);
}

/** Shown until it is dismissed, or the user tries something else. */
export function showProblem(error?: unknown): void {
  const problem = part('problem');
  problem.hidden = error === undefined || hasCode(error, 'aborted');
  problem.firstElementChild?.replaceChildren(problem.hidden ? '' : sentence(error));
}

/** An event handler for something that the user asked for. */
export function acting(action: () => Promise<unknown>): () => void {
  return () => {
    showProblem();
    action().catch(showProblem);
  };
}

export const button = (label: string, action: () => Promise<unknown>, className = ''): HTMLButtonElement =>
  element('button', { type: 'button', className, onclick: acting(action) }, label);

/** For files that are dropped anywhere on the page. */
export function onDrop(take: (dropped: DataTransfer) => void): void {
  for (const type of ['dragover', 'dragleave', 'drop'] as const) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      document.body.classList.toggle('dropping', type === 'dragover');
      if (type === 'drop') take(event.dataTransfer);
    });
  }
}

/** For a button that opens a hidden file input. */
export function onPick(buttonId: string, inputId: string, take: (files: File[]) => void): void {
  const picker = input(inputId);
  part(buttonId).onclick = () => picker.click();
  picker.onchange = () => {
    const files = [...(picker.files ?? [])];
    picker.value = '';
    if (files.length > 0) take(files);
  };
}
