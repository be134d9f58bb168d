const NAME = /^[A-Za-z][A-Za-z0-9]*(?:[-_][A-Za-z0-9]+)*$/;
const FOLDER = /^\w[\w.-]*$/;
const MAX_LENGTH = 200;
/** A class of one of these names would hide a global that compiled decorators rely on. */
const GLOBALS = [
  'Array',
  'Boolean',
  'Function',
  'Number',
  'Object',
  'Promise',
  'Reflect',
  'String',
];

export interface Names {
  /** The folders under the source root, outermost first. */
  folders: string[];
  /** `create-order` */
  fileName: string;
  /** `CreateOrder` */
  className: string;
  /** `orders.create-order` */
  messageName: string;
  /** `orders/create-order` */
  route: string;
}

/** Reads `orders/create-order`. What it lets through is safe in a path, a string and a class name. */
export function parseName(name: string, path: string, ending?: string): Names {
  if (name.length + path.length > MAX_LENGTH) {
    throw new Error(`The name and path have more than ${MAX_LENGTH} characters. Shorten them.`);
  }
  const nested = name.split(/[\\/]/);
  const last = nested.pop()!;
  if (!NAME.test(last)) {
    throw new Error(
      `${JSON.stringify(name)} cannot name a class. Start with a letter and use letters, digits ` +
        'and single dashes, as in orders/create-order.',
    );
  }
  const given = path === '' ? [] : path.replace(/[\\/]$/, '').split(/[\\/]/);
  const folders = [...given, ...nested].filter((folder) => folder !== '.');
  if (!folders.every((folder) => FOLDER.test(folder))) {
    throw new Error(
      `${JSON.stringify([...given, ...nested, ''].join('/'))} is not a folder under the source ` +
        'root. Give a relative path of letters, digits and dashes, with no "..".',
    );
  }

  const words = last
    .replace(/([a-z\d])([A-Z])/g, '$1-$2')
    .toLowerCase()
    .split(/[-_]/);
  // `timing-pipeline` gives TimingPipeline, not TimingPipelinePipeline.
  if (words.length > 1 && words.at(-1) === ending?.toLowerCase()) words.pop();
  const fileName = words.join('-');
  const className = words.map((word) => word[0]!.toUpperCase() + word.slice(1)).join('');
  if (ending === undefined && GLOBALS.includes(className)) {
    throw new Error(`A class named ${className} would hide the global one. Choose another name.`);
  }
  const segments = [...nested.filter((folder) => folder !== '.'), fileName];
  return {
    folders,
    fileName,
    className,
    messageName: segments.join('.'),
    route: segments.join('/'),
  };
}
