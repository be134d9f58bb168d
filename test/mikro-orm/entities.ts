import { randomUUID } from 'node:crypto';
import { Collection, type Opt } from '@mikro-orm/core';
import {
  Entity,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  Property,
} from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';

@Entity({ abstract: true })
@TenantScoped()
export abstract class Owned {
  @PrimaryKey({ type: 'text' }) id: Opt<string> = randomUUID();
  @Property({ type: 'text', index: true }) tenantId!: Opt<string>;
  @Property({ type: 'text' }) name!: string;
}

@Entity()
export class Tag extends Owned {}

@Entity()
export class Project extends Owned {
  @OneToMany(() => Task, 'project') tasks = new Collection<Task>(this);
  @ManyToMany(() => Tag) tags = new Collection<Tag>(this);
}

@Entity()
export class Task extends Owned {
  @ManyToOne(() => Project, { nullable: true }) project?: Project;
}

@Entity()
export class Workspace {
  @PrimaryKey({ type: 'uuid' }) id!: string;
}

/** Two levels, of other types than text, one of them a relation. */
@Entity()
@TenantScoped({ property: 'workspace' })
@TenantScoped({ property: 'namespaceId', level: 'namespaceId' })
export class Document {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Workspace) workspace!: Opt<Workspace>;
  @Property({ type: 'integer' }) namespaceId!: Opt<number>;
  @Property({ type: 'text' }) name!: string;
}

export const entities = [Tag, Project, Task, Workspace, Document];
