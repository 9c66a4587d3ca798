import { koffi } from '../koffi.js';

export type Handle = number | bigint;
type Call<Result = number> = (...args: (Handle | string | Uint8Array | null)[]) => Result;

export const [user, kernel] = [koffi.load('user32.dll'), koffi.load('kernel32.dll')];

/** A function of Win32, by its prototype. */
export const bind = <Result = number>(library: typeof user, signature: string): Call<Result> =>
  library.func(signature.replace(' ', ' __stdcall ').replaceAll('HANDLE', 'intptr_t')) as Call<Result>;

export const openProcess = bind<Handle>(kernel, 'HANDLE OpenProcess(uint, int, uint)');
export const closeHandle = bind(kernel, 'int CloseHandle(HANDLE)');
