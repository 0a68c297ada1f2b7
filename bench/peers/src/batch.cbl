      * A batch run on a master file with an alternate key. It loads
      * the file, posts to accounts at random, and totals by customer.
      * Its argument is the number of records, and it makes four file
      * requests for each.
       IDENTIFICATION DIVISION.
       PROGRAM-ID. BATCH.
       ENVIRONMENT DIVISION.
       INPUT-OUTPUT SECTION.
       FILE-CONTROL.
           SELECT MASTER ASSIGN TO "MASTER"
               ORGANIZATION INDEXED ACCESS DYNAMIC
               RECORD KEY ACCOUNT
               ALTERNATE RECORD KEY CUSTOMER WITH DUPLICATES.
       DATA DIVISION.
       FILE SECTION.
       FD  MASTER.
       01  MASTER-RECORD.
           05  ACCOUNT      PIC 9(16).
           05  CUSTOMER     PIC 9(10).
           05  BALANCE      BINARY-DOUBLE.
           05  FILLER       PIC X(266).
       WORKING-STORAGE SECTION.
       01  ARGUMENT         PIC X(10).
       01  RECORD-COUNT     BINARY-LONG.
       01  CUSTOMER-COUNT   BINARY-LONG.
       01  N                BINARY-LONG.
       01  PICK             BINARY-LONG VALUE 0.
       01  SEEN             BINARY-LONG VALUE 0.
       01  TOTAL            BINARY-DOUBLE VALUE 0.
       PROCEDURE DIVISION.
           ACCEPT ARGUMENT FROM COMMAND-LINE
           COMPUTE RECORD-COUNT = FUNCTION NUMVAL(ARGUMENT)
           DIVIDE RECORD-COUNT BY 4 GIVING CUSTOMER-COUNT

           OPEN OUTPUT MASTER
           PERFORM VARYING N FROM 0 BY 1 UNTIL N = RECORD-COUNT
               ADD 7919 TO PICK
               PERFORM UNTIL PICK < CUSTOMER-COUNT
                   SUBTRACT CUSTOMER-COUNT FROM PICK
               END-PERFORM
               MOVE ALL "." TO MASTER-RECORD
               MOVE N TO ACCOUNT
               MOVE PICK TO CUSTOMER
               MOVE 0 TO BALANCE
               WRITE MASTER-RECORD
           END-PERFORM
           CLOSE MASTER

           OPEN I-O MASTER
           PERFORM RECORD-COUNT TIMES
               ADD 61813 TO PICK
               PERFORM UNTIL PICK < RECORD-COUNT
                   SUBTRACT RECORD-COUNT FROM PICK
               END-PERFORM
               MOVE PICK TO ACCOUNT
               READ MASTER KEY ACCOUNT
               ADD 3 TO BALANCE
               REWRITE MASTER-RECORD
           END-PERFORM
           CLOSE MASTER

           OPEN INPUT MASTER
           MOVE 0 TO CUSTOMER
           START MASTER KEY NOT < CUSTOMER
           PERFORM FOREVER
               READ MASTER NEXT AT END EXIT PERFORM END-READ
               ADD 1 TO SEEN
               ADD BALANCE TO TOTAL
           END-PERFORM
           CLOSE MASTER
           DISPLAY SEEN " " TOTAL
           STOP RUN.
