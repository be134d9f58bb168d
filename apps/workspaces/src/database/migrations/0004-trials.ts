import { Migration } from '@mikro-orm/migrations';

/** Marks a package as a trial. `SagasModule` makes the tables of the saga itself. */
export class AddTrials extends Migration {
  override name = '0004-trials';

  up(): void {
    this.addSql('alter table "held_package" add column "trial_ends_at" timestamptz(3) null;');
  }
}
