import { randomBytes } from 'node:crypto';

/** Lower-case ASCII words joined by hyphens. A name with none gives `project`. */
export function slugOf(name: string): string {
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return (
    plain
      .match(/[a-z\d]+/g)
      ?.join('-')
      .slice(0, 100) ?? 'project'
  );
}

/** For a name whose slug another project has, as "C#" and "C++" would. */
export function withSuffix(slug: string): string {
  return `${slug}-${randomBytes(4).toString('hex')}`;
}
