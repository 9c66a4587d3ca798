// The outcome of one of the checks of `pk status`.
export interface Finding {
  result: 'ok' | 'warning' | 'unknown';
  message: string;
}

export const ok = (message: string): Finding => ({ result: 'ok', message });
