;;; gemini-remark.el --- Collect remarks on hunks  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Remarks are noted in any view of a review, and go to the model together.

;;; Code:

(require 'gemini-context)
(require 'gemini-list)

(defvar gemini--remarks nil
  "The remarks that are not sent yet, newest first, each (ROOT NAME HUNK REMARK).")

(defun gemini--remarks-of (root)
  "Return the remarks for ROOT, oldest first."
  (reverse (seq-filter (lambda (remark) (equal (car remark) root)) gemini--remarks)))

(defun gemini--read-remark ()
  "Ask for a remark, and return it unless it is empty."
  (let ((remark (read-string "Remark: ")))
    (and (not (string-blank-p remark)) remark)))

(defun gemini--add-remark (root review hunk remark)
  "Note REMARK on the text HUNK of REVIEW of ROOT, or without one, on its file."
  (push (list root (plist-get review :name) hunk remark) gemini--remarks))

(defun gemini--describe-remarks (root)
  "Say how to send the remarks for ROOT, as the end of a message, if there are any."
  (if-let* ((remarks (gemini--remarks-of root)))
      (format "; %s sends %d remark%s" (substitute-command-keys "\\[gemini-send-remarks]")
              (length remarks) (if (cdr remarks) "s" ""))
    ""))

(defun gemini-remark ()
  "Note a remark on the hunk under review, or in the list, on the file.
\\[gemini-send-remarks] sends all that you have noted."
  (interactive)
  (pcase-let ((`(,root ,review ,hunk) (if (derived-mode-p 'gemini-list-mode)
                                          (list gemini--root (gemini--list-review))
                                        (gemini--hunk-here))))
    (when-let* ((remark (gemini--read-remark)))
      (gemini--add-remark root review hunk remark)
      (message "Noted%s" (gemini--describe-remarks root)))))

;;;###autoload
(defun gemini-send-remarks (&optional discard)
  "Send the remarks that you have noted on hunks, as one prompt.
With a prefix argument, DISCARD them instead."
  (interactive "P")
  (let ((remarks (or (gemini--remarks-of (gemini--root)) (user-error "No remark is noted"))))
    (unless discard
      (gemini--request
       (concat "Revise your proposals:"
               (apply #'concat (seq-map-indexed (pcase-lambda (`(,_ ,name ,_ ,remark) i)
                                                  (format "\n%d. %s: %s" (1+ i) name remark))
                                                remarks)))
       nil
       :context (vconcat (delq nil (seq-map-indexed
                                    (pcase-lambda (`(,_ ,name ,hunk ,_) i)
                                      (and hunk (list :name (format "hunk %d, of %s" (1+ i) name)
                                                      :text hunk)))
                                    remarks)))))
    (setq gemini--remarks (seq-difference gemini--remarks remarks #'eq))))

(provide 'gemini-remark)
;;; gemini-remark.el ends here
