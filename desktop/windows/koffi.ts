// The one place that loads koffi, which is native code. Only Windows needs it.
export { default as koffi } from 'koffi';
