/* The parts that are compiled in. An export defines as 0 those that its problem does not need. */
#ifndef CR_SWITCHES_H
#define CR_SWITCHES_H

#ifndef CR_WITH_CONIC
#define CR_WITH_CONIC 1 /* the conic route */
#endif
#ifndef CR_WITH_COMPOSITE
#define CR_WITH_COMPOSITE 1 /* the composite route */
#endif
#ifndef CR_WITH_CONES
#define CR_WITH_CONES 1 /* sets other than intervals */
#endif
#ifndef CR_WITH_DUAL_FISTA
#define CR_WITH_DUAL_FISTA 1 /* FISTA on the dual problem */
#endif
#ifndef CR_WITH_ADMM
#define CR_WITH_ADMM 1 /* ADMM */
#endif
#ifndef CR_WITH_EADMM
#define CR_WITH_EADMM 1 /* the extended ADMM */
#endif
#ifndef CR_WITH_POLISH
#define CR_WITH_POLISH 1 /* the exact methods that finish a solve */
#endif
#ifndef CR_WITH_THESIS_FISTA
#define CR_WITH_THESIS_FISTA 1 /* FISTA on the dynamics, as published */
#endif
#ifndef CR_WITH_EVERY_RULE
#define CR_WITH_EVERY_RULE 1 /* restart rules other than the default */
#endif

#endif
