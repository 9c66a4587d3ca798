// The one place that loads koffi, which is native code. Windows needs it, and Wayland can do without.
export { default as koffi } from 'koffi';
