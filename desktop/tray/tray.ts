// A tray icon as a system sees it. All texts are plain, and each system escapes them for itself.
export type Look = 'connected' | 'offline' | 'paused';

/** One without a label is a separator, and one without `act` is greyed out. */
export interface MenuItem {
  label?: string;
  /** Tells items with the same label apart. */
  id?: number;
  isChecked?: boolean;
  act?: () => void;
}

export interface TrayContent {
  look: Look;
  tooltip: string;
  menu: MenuItem[];
}

export interface TrayEvents {
  /** The icon was clicked with the main button. */
  onActivate(): void;
  /** The menu is about to be shown. */
  onMenu(): void;
  /** There is no tray. The icon appears if one starts. */
  onAbsent(reason: string): void;
}

/** Shows an icon until `signal` aborts, and returns a way to change it. */
export type OpenTray = (
  first: TrayContent,
  events: TrayEvents,
  signal: AbortSignal,
) => (content: TrayContent) => void;
