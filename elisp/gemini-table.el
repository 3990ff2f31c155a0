;;; gemini-table.el --- Align the tables of a reply  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Each bar of a Markdown table is shown with the padding that puts it under the
;; bar of the widest cell.  The text stays as the model wrote it.

;;; Code:

(require 'seq)

(defconst gemini--table-rows 60
  "How many rows of a table are aligned.")

(defvar-local gemini--table nil
  "The rows of the table that is being printed, each a list of (BAR . WIDTH).")

(defvar-local gemini--table-widths nil
  "The width of each of its columns.")

(defun gemini--visible-width (start end)
  "Return how many columns the text between START and END takes."
  (let ((width 0))
    (while (< start end)
      (let ((next (next-single-property-change start 'invisible nil end)))
        (unless (get-text-property start 'invisible)
          (setq width (+ width (string-width (buffer-substring-no-properties start next)))))
        (setq start next)))
    width))

(defun gemini--align-row (start end)
  "Align the complete line between START and END, if it is a row of a table."
  (goto-char start)
  (cond ((not (looking-at " *|.*| *$")) (setq gemini--table nil gemini--table-widths nil))
        ((< (length gemini--table) gemini--table-rows)
         (let ((rule (looking-at "[-:| ]+$"))
               (from (search-forward "|"))
               (row nil))
           (while (search-forward "|" end t)
             (unless (eq (char-before (1- (point))) ?\\)
               (push (cons (1- (point)) (gemini--visible-width from (1- (point)))) row)
               (setq from (point))))
           (when rule (put-text-property start end 'font-lock-face 'shadow))
           (push (cons (if rule ?- ?\s) (nreverse row)) gemini--table))
         (let* ((old gemini--table-widths)
                (new (mapcar #'cdr (cdar gemini--table))))
           (setq gemini--table-widths
                 (append (seq-mapn #'max old new) (nthcdr (length new) old)
                         (nthcdr (length old) new)))
           (mapc #'gemini--pad-row
                 (if (equal old gemini--table-widths) (list (car gemini--table)) gemini--table))))))

(defun gemini--pad-row (row)
  "Pad each cell of ROW, whose first element is the character to do it with."
  (seq-mapn (pcase-lambda (`(,bar . ,width) wanted)
              (put-text-property bar (1+ bar) 'display
                                 (concat (make-string (- wanted width) (car row)) "|")))
            (cdr row) gemini--table-widths))

(provide 'gemini-table)
;;; gemini-table.el ends here
